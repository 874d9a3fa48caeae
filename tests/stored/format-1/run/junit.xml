<?xml version='1.0' encoding='utf-8'?>
<testsuites tests="1" failures="0" skipped="0" errors="0">
  <testsuite name="taught" tests="1" failures="0" skipped="0" errors="0">
    <testcase classname="taught" name="octomap.map_recall" />
  </testsuite>
</testsuites>