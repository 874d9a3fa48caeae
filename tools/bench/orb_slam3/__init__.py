"""ORB-SLAM3 as a program. Its wheel is under the GPL, and is loaded only in that process."""
