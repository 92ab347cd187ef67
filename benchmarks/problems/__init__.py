"""Systems, records and fields with known laws, and how they are measured."""
