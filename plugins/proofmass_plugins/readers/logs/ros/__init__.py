"""ROS 1 bags, ROS 2 bags and MCAP files.

rosbags knows the message types. The containers are walked here, as its readers refuse a file that
was cut off, and make Python objects for each message, which is slow and fills the memory.
"""
