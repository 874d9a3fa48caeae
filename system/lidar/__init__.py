"""Lidar preprocessing that localization and mapping share: deskewing and ground segmentation."""
