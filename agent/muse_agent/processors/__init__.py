"""What runs whatever the model: contact, blinks and gestures. Pure: no IO, no clock."""
