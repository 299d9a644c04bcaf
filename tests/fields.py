"""Small tasks for the network: too many states to list, or a view that hides some."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Doors(gym.Env):
    """Five rooms in a row. A sign in each shows which of four doors leads on; the others go back.

    Signs and murals are new in each episode, so no observation is seen in two.
    """

    action_space = spaces.Discrete(4)
    observation_space = spaces.Box(0, 9, (4, 4), np.uint8)

    def __init__(self, rooms=5, pays=1.0):
        self.rooms, self.pays = rooms, pays

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.room, self.signs = 0, self.np_random.integers(4, size=self.rooms + 1)
        self.mural = self.np_random.integers(2, size=(4, 4)).astype(np.uint8)
        return self.show(), {}

    def step(self, action):
        self.room = self.room + 1 if action == self.signs[self.room] else 0
        out = bool(self.room == self.rooms)
        return self.show(), self.pays * out, out, False, {}

    def show(self):
        view = self.mural.copy()
        view[0, :2] = self.room, self.signs[self.room]
        return view


class LateSafe(gym.Env):
    """A safe that shows how many digits are right, where each takes effect one step late."""

    action_space, observation_space = spaces.Discrete(4), spaces.Discrete(4)
    code = (2, 0, 3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.right, self.pending = 0, None
        return 0, {}

    def step(self, action):
        if self.pending is not None:
            self.right = self.right + 1 if self.pending == self.code[self.right] else 0
        self.pending, opened = action, self.right == 3
        return self.right, float(opened), opened, False, {}


class Mirror(gym.Env):
    """Sutton and Barto's short corridor: three cells look alike, and the second swaps the actions.

    No deterministic policy without memory gets out.
    """

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cell = 0
        return 0, {}

    def step(self, action):
        self.cell = max(self.cell + (1 if action == (self.cell != 1) else -1), 0)
        out = self.cell == 3
        return int(out), float(out), out, False, {}


class Lamp(gym.Env):
    """A lamp shines on the left or the right of an image. Pushing towards it pays, if a gear is 1.

    In gear 0 the push is reversed.
    """

    action_space = spaces.Box(-1, 1, (1,), np.float32)
    observation_space = spaces.Dict(
        image=spaces.Box(0, 255, (20, 20, 3), np.uint8), gear=spaces.Discrete(2)
    )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.show(), {}

    def step(self, action):
        paid = float(action[0] * self.side * (2 * self.gear - 1))
        return self.show(), paid, False, False, {}

    def show(self):
        self.side, self.gear = self.np_random.choice([-1, 1]), self.np_random.integers(2)
        image = self.np_random.integers(60, size=(20, 20, 3), dtype=np.uint8)
        row = self.np_random.integers(16)
        image[row : row + 4, 8 + 6 * self.side : 12 + 6 * self.side] = 255
        return {"image": image, "gear": self.gear}


class Hall(gym.Env):
    """A hall of 31 squares that winds back and forth, so squares across a wall are far apart.

    It shows the row and the column, and then a colour that each episode draws.
    """

    SQUARES = tuple(
        (row, column)
        for row in range(7)
        for column in (range(7), [6], range(6, -1, -1), [0])[row % 4]
    )
    action_space, observation_space = spaces.Discrete(5), spaces.Box(-99, 99, (3,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.square, self.colour = (0, 0), self.np_random.random()
        return self.show(self.square, self.colour), {}

    def step(self, action):
        down, across = ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))[action]
        if (ahead := (self.square[0] + down, self.square[1] + across)) in self.SQUARES:
            self.square = ahead
        return self.show(self.square, self.colour), 0.0, False, False, {}

    @staticmethod
    def show(square, colour=0.5):
        return np.array([*square, colour], np.float32)


for _class in (Doors, LateSafe, Mirror, Lamp, Hall):
    gym.register(f"{_class.__name__}-v0", entry_point=f"{__name__}:{_class.__name__}")
