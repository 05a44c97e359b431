"""What lies between the transmitter and the receivers: noise, fades, or a user's own channel."""
