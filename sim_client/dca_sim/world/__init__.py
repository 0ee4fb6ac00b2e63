"""What any cell stands in: users, traffic, queues, channels and the precoder."""
