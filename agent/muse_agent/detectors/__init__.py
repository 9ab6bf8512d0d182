"""What runs whatever the model: contact, blinks and clenches. Pure: no IO, no clock."""
