"""What ``grqtst validate`` computes, compares and draws."""
