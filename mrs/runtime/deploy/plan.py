"""The plan, as `mrs.devices.component` imports it."""

from mrs.runtime.plan import Plan as Plan
