"""The methods among which the task-named functions choose. Each module has a `run`."""
