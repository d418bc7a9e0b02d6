"""Published studies, made again and set beside their own figures."""
