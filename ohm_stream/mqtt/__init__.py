"""Talking to an MQTT broker. Only this package sees paho."""
