"""`dtrlib.report`: what chapters import. `evidence` and `site` serve only those of commit fdb290d."""
