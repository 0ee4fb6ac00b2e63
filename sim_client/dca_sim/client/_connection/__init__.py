"""Reaching a replica: gRPC channels, the local socket, discovery and failover."""
