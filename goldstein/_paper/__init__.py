"""The algorithms of Davis, Drusvyatskiy, Lee, Padmanabhan and Ye."""
