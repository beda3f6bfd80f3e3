"""What each gate holds: ground, hail, ice, melting snow, drizzle or large drops.

Each ray is classified alone, before any attenuation is estimated.
"""
