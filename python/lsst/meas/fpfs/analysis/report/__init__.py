"""The checks of a report, their verdicts, and the page that shows them."""
