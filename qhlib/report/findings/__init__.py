"""What the numbers say, in sentences that follow from them. `qhlib.findings` exports these."""
