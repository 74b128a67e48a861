"""Add records to a finished run. Start reading at `stages.update`."""
