from trailbed.tools.experiments.batch.job import job_for  # noqa  # fmt: skip  # FORWARD
