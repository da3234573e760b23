"""This package finds the reasons why a run's best deserves a second look.

Each warning is a sentence that names a metric, and the setting that would forbid the fault. They
are worked out whenever a run is read, from the stored figures alone. An ordinary gain must get
none, since people soon ignore an alarm that is often false.
"""
