"""opcua"""
