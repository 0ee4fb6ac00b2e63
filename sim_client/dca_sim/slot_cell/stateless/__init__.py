"""A gNB that asks `SchedulerService` for each slot, with the client's tracker as any host would."""
