"""What every layer shares: errors, settings, arrays, tables and kernel decorators."""
