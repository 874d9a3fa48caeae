# Plain Monte Carlo localization, as Lyrio (2014) describes his baseline: planar, and never reset.
recovery: false
ground_tilt: false
slip_share: 0
