"""The load tester. Rates and counts are of requests, also where a batch carries many."""
