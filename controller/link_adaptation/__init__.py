"""Link adaptation: the precoder, the modulation and coding scheme (MCS) and the data pilots."""
