!> Random numbers from a seed, by a 64-bit xorshift generator (Marsaglia 2003). It has only shifts,
!> so every compiler gives the same uniform numbers.
module thalweg_random_stream
    use thalweg_kinds, only: dp, int64
    implicit none
    private

    type, public :: random_stream
        integer(int64), private :: state = 88172645463325252_int64
    contains
        procedure, non_overridable :: sow, draw_uniform, draw_normal
    end type random_stream

contains

    pure subroutine sow(self, seed)
        class(random_stream), intent(inout) :: self
        integer, intent(in) :: seed
        integer, parameter :: warming = 20
        real(dp) :: discarded
        integer :: k

        self%state = ieor(88172645463325252_int64, 2654435761_int64*seed)
        if (self%state == 0) self%state = 1
        do k = 1, warming
            call self%draw_uniform(discarded)
        end do
    end subroutine sow

    !> A number strictly between 0 and 1.
    pure subroutine draw_uniform(self, u)
        class(random_stream), intent(inout) :: self
        real(dp), intent(out) :: u

        self%state = ieor(self%state, ishft(self%state, 13))
        self%state = ieor(self%state, ishft(self%state, -7))
        self%state = ieor(self%state, ishft(self%state, 17))
        u = (real(ishft(self%state, -12), dp) + 0.5_dp)*2.0_dp**(-52)
    end subroutine draw_uniform

    !> Standard normal numbers, by the polar method.
    pure subroutine draw_normal(self, z)
        class(random_stream), intent(inout) :: self
        real(dp), intent(out) :: z(:)
        real(dp) :: a, b, square
        integer :: j

        j = 1
        do while (j <= size(z))
            call self%draw_uniform(a)
            call self%draw_uniform(b)
            a = 2*a - 1
            b = 2*b - 1
            square = a*a + b*b
            if (square >= 1) cycle
            square = sqrt(-2*log(square)/square)
            z(j) = a*square
            if (j < size(z)) z(j + 1) = b*square
            j = j + 2
        end do
    end subroutine draw_normal

end module thalweg_random_stream
