"""What is found out about a march beside its results. Each module has a `stepping.watch.Watch`."""
