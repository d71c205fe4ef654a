!> Tells a session's lookahead of each generation, as one vector: point after point.
module thalweg_python_generations
    use thalweg_bridge, only: thalweg_expect
    use thalweg_global_types, only: generation_listener
    use thalweg_kinds, only: dp
    use thalweg_link, only: python_link
    implicit none
    private

    type, extends(generation_listener), public :: python_listener
        type(python_link) :: link
    contains
        procedure :: expect
    end type python_listener

contains

    subroutine expect(self, points)
        class(python_listener), intent(inout) :: self
        real(dp), intent(in), contiguous :: points(:, :)
        self%stop_requested = thalweg_expect(self%link%session, size(points), points, points) /= 0
    end subroutine expect

end module thalweg_python_generations
