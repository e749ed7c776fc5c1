"""The search behind `tune`. It chooses; the other stages compute."""
