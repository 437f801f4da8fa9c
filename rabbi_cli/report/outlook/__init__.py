"""The page of `rabbi bid-prices --page`, which shows a calendar's `Outlook`."""
