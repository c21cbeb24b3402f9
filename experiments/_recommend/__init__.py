"""From a file of patients to each policy's next dose."""
