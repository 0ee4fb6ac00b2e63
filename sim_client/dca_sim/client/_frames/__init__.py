"""The clients of `SchedulerService`, and what they carry from one request to the next."""
