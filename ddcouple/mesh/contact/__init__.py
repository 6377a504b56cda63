"""Finding where meshes touch, and integrating over those places."""

from ddcouple.mesh.contact.records import Contact, Notice
from ddcouple.mesh.contact.search import find_contacts

__all__ = ["Contact", "Notice", "find_contacts"]
