"""The centre-of-gravity iteration and its drivers."""
