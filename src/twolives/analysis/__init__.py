"""Takes closer looks: at one policy, one couple, a tariff, the change between two valuations, and observed deaths."""
