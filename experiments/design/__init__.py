"""What is known of a setting before any frame is sent: its design, predictions and bounds."""
