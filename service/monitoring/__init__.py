"""What the service tells those who watch it: metrics, alerts and the webhook."""
