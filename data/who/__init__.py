"""WHO's TB files: recognising, reading and downloading them."""
