"""Dynamic treatment regimes with competing risks."""
