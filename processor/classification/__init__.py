"""What each gate holds: liquid cloud, drizzle, rain, ice, melting snow, hail, insects or clutter.

Each ray is classified alone, before any attenuation is estimated. `classify` runs the steps.
"""
