!> The linear model of a square system: a QR factorization of the Jacobian that follows Broyden's
!> (1965) secant updates by rotations (Dennis and Schnabel 1983, section 8.3), and Powell's (1970)
!> dogleg step on it.
module thalweg_root_model
    use thalweg_kinds, only: dp, eps
    use thalweg_lapack, only: dgeqrf, dorgqr
    use thalweg_rotations, only: make_rotation, rotate
    use thalweg_triangular, only: multiply_lower, multiply_lower_transposed
    use thalweg_vectors, only: dot, multiply_transposed, norm
    implicit none
    private

    !> The Jacobian is Q L'. Holding L rather than R makes the rotated rows contiguous.
    type, public :: root_model
        integer :: n = 0
        real(dp), allocatable :: q(:, :), l(:, :)
        !> Q'f and the Newton step at the current point.
        real(dp), allocatable :: qtf(:), newton(:)
        !> The weights of the variables in the length of a step.
        real(dp), allocatable :: scale(:)
        !> The sign of the determinant of the matrix that was last factorized.
        integer :: orientation = 1
        real(dp), allocatable, private :: u(:), v(:), work(:)
    contains
        procedure, non_overridable :: prepare, factorize, centre, dogleg, predicted_norm, update
        procedure, non_overridable :: length, correction_length
    end type root_model

    !> Columns of workspace, which are the width of LAPACK's blocks.
    integer, parameter :: block_size = 32

contains

    subroutine prepare(self, n, stat)
        class(root_model), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat

        self%n = n
        allocate (self%q(n, n), self%l(n, n), self%qtf(n), self%newton(n), self%scale(n), &
            self%u(n), self%v(n), self%work(block_size*n), stat=stat)
    end subroutine prepare

    subroutine factorize(self, jacobian)
        class(root_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: jacobian(:, :)
        integer :: j, info

        associate (n => self%n, q => self%q, l => self%l)
            q(:, :) = jacobian
            call dgeqrf(n, n, q, n, self%u, self%work, size(self%work), info)
            do j = 1, n
                l(:j - 1, j) = 0
                l(j:, j) = q(j, j:)
            end do
            ! Each reflection, and each negative pivot, reverses it.
            self%orientation = (-1)**(count(self%u /= 0) + count([(l(j, j) < 0, j=1, n)]))
            call dorgqr(n, n, n, q, n, self%u, self%work, size(self%work), info)
        end associate
    end subroutine factorize

    !> Put the model at a point whose residuals are f, and find the Newton step.
    pure subroutine centre(self, f)
        class(root_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: f(:)

        call multiply_transposed(self%q, f, self%qtf)
        self%newton(:) = -self%qtf
        call back_substitute(self%l, self%scale, self%newton)
    end subroutine centre

    !> A zero pivot is taken for a tiny one, so a residual that no step can remove makes p long.
    pure subroutine back_substitute(l, scale, p)
        real(dp), intent(in), contiguous :: l(:, :), scale(:)
        real(dp), intent(inout), contiguous :: p(:)
        integer :: j

        do j = size(p), 1, -1
            p(j) = (p(j) - dot(size(p) - j, l(j + 1:, j), p(j + 1:)))/ &
                merge(l(j, j), eps*scale(j), l(j, j) /= 0)
        end do
    end subroutine back_substitute

    !> The length of the Newton step that this model would take from residuals f.
    real(dp) function correction_length(self, f)
        class(root_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: f(:)

        call multiply_transposed(self%q, f, self%v)
        call back_substitute(self%l, self%scale, self%v)
        correction_length = self%length(self%v)
    end function correction_length

    real(dp) function length(self, step)
        class(root_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: step(:)

        self%u(:) = self%scale*step
        length = norm(self%n, self%u)
    end function length

    !> Where the path through the Cauchy point to the Newton point leaves the region, or ends.
    subroutine dogleg(self, radius, step)
        class(root_model), intent(inout) :: self
        real(dp), intent(in) :: radius
        real(dp), intent(out), contiguous :: step(:)
        real(dp) :: newton_length, slope, cauchy_length, along, inside, leg

        newton_length = self%length(self%newton)
        step = self%newton
        if (newton_length <= radius) return

        associate (n => self%n, descent => self%v, scale => self%scale, u => self%u)
            descent(:) = -self%qtf
            call multiply_lower(n, self%l, descent)
            descent(:) = descent/scale
            slope = norm(n, descent)
            if (slope == 0) then
                step = step*(radius/newton_length)
                return
            end if
            descent(:) = descent/slope
            u(:) = descent/scale
            call multiply_lower_transposed(n, self%l, u)
            cauchy_length = (slope/norm(n, u))/norm(n, u)
            if (.not. (cauchy_length < radius .and. newton_length <= huge(radius))) then
                step = min(radius, cauchy_length)*descent/scale
                return
            end if
            ! In units of the radius, go along the second leg until the length is 1.
            u(:) = scale*step - cauchy_length*descent
            u(:) = u/norm(n, u)
            along = dot(n, descent, u)*(cauchy_length/radius)
            inside = 1 - (cauchy_length/radius)**2
            leg = inside/(along + sqrt(along**2 + inside))
            step = (cauchy_length*descent + leg*radius*u)/scale
        end associate
    end subroutine dogleg

    !> The norm of the residuals that the model expects after a step.
    real(dp) function predicted_norm(self, step)
        class(root_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: step(:)

        self%u(:) = step
        call multiply_lower_transposed(self%n, self%l, self%u)
        self%u(:) = self%u + self%qtf
        predicted_norm = norm(self%n, self%u)
    end function predicted_norm

    !> The least scaled change that makes the model give f after the step. Centre it afterwards.
    subroutine update(self, step, f)
        class(root_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: step(:), f(:)
        real(dp) :: c, s, distance
        integer :: k

        distance = self%length(step)
        if (.not. distance > 0) return
        associate (n => self%n, q => self%q, l => self%l, u => self%u, v => self%v)
            v(:) = step
            call multiply_lower_transposed(n, l, v)
            call multiply_transposed(q, f, u)
            u(:) = (u - self%qtf - v)/distance
            v(:) = self%scale*(self%scale*step/distance)
            do k = n - 1, 1, -1
                call make_rotation(u(k), u(k + 1), c, s)
                call rotate(n - k + 1, l(k:, k), l(k:, k + 1), c, s)
                call rotate(n, q(:, k), q(:, k + 1), c, s)
            end do
            l(:, 1) = l(:, 1) + u(1)*v
            do k = 1, n - 1
                call make_rotation(l(k, k), l(k, k + 1), c, s)
                call rotate(n - k, l(k + 1:, k), l(k + 1:, k + 1), c, s)
                call rotate(n, q(:, k), q(:, k + 1), c, s)
            end do
        end associate
    end subroutine update

end module thalweg_root_model
