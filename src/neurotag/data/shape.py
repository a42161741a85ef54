"""The earlier name of a saved plan."""

from neurotag.data.options import SavedPlan

Shape = SavedPlan
