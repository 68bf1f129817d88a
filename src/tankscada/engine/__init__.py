"""The pure scan: condition, control, trip, alarm. It knows no thread, file or kind of driver."""
