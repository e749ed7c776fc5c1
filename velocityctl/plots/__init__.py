"""Pictures of logs, designs and runs. Each function returns a matplotlib figure."""
