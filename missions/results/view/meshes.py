"""The shapes that the view draws."""

import numpy as np
from trimesh import Trimesh, creation, util
from trimesh.geometry import align_vectors

from flight.geometry import Obstacle, Person

SIDES = 20


def ball() -> Trimesh:
    return creation.icosphere(subdivisions=2)


def quadrotor() -> Trimesh:
    """Of radius 1, with a nose along x."""
    parts = [creation.box((0.5, 0.35, 0.2))]
    parts.append(creation.cylinder(0.07, segment=[(0, 0, 0), (0.7, 0, 0)], sections=6))
    for x, y in ((0.45, 0.45), (0.45, -0.45), (-0.45, 0.45), (-0.45, -0.45)):
        parts.append(creation.cylinder(0.05, segment=[(0, 0, 0), (x, y, 0)], sections=6))
        parts.append(creation.cylinder(0.36, segment=[(x, y, 0.06), (x, y, 0.1)], sections=SIDES))
    return util.concatenate(parts)


def rover() -> Trimesh:
    """Of radius 1, standing on the origin."""
    return creation.cylinder(1.0, segment=[(0, 0, 0), (0, 0, 0.6)], sections=SIDES)


def figure(person: Person) -> Trimesh:
    """Standing on the origin, as wide as their column."""
    head = 0.07 * person.height
    shoulders = (0, 0, person.height - 2 * head)
    trunk = creation.cylinder(person.radius, segment=[(0, 0, 0), shoulders], sections=SIDES)
    top = ball().apply_scale(head).apply_translation((0, 0, person.height - head))
    return util.concatenate([trunk, top])


def solid(obstacle: Obstacle) -> Trimesh:
    """An obstacle that is not tracked, where it appears."""
    if box := obstacle.box:
        return creation.box(bounds=[box.min, box.max])
    if sphere := obstacle.sphere:
        return ball().apply_scale(sphere.radius).apply_translation(sphere.center)
    if cylinder := obstacle.cylinder:
        top = np.add(cylinder.base, (0, 0, cylinder.height))
        return creation.cylinder(cylinder.radius, segment=[cylinder.base, top], sections=SIDES)
    assert obstacle.capsule
    start, end = np.array(obstacle.capsule.start), np.array(obstacle.capsule.end)
    length = float(np.linalg.norm(end - start))
    mesh = creation.capsule(length, obstacle.capsule.radius, count=(SIDES // 2, SIDES // 2))
    if length:
        mesh.apply_transform(align_vectors((0, 0, 1), (end - start) / length))
    return mesh.apply_translation((start + end) / 2)
