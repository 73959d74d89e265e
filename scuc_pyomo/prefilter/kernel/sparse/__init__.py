"""The same test over the model's own sparse rows, for cases with devices. It knows none of them."""
