"""Messages become readings: plain numbers, with NaN for whatever was not measured."""
