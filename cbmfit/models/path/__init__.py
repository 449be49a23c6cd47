"""The general path model: lives that share a shape, and differ in their length and by smooth departures."""
