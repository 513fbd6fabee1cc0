"""What links do to messages: their settings, the draws of each message's fate, and its delivery."""
