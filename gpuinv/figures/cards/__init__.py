"""What the cards of report.html hold."""
