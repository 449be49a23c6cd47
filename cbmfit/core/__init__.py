"""What every layer uses: errors, records, output, random numbers, compilation, readings and the registry."""
