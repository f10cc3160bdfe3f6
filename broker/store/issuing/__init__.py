"""These modules hold the queries on accounts, tokens, drafts and worksheets."""
