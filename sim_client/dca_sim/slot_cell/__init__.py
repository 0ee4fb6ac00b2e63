"""The emulated cell in 5G NR slots. It uses the client's tracker as any host would."""
