"""What is on sale: plans, meters, packs and rates, and every version that has been sold."""
